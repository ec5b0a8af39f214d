"""Ways to control an evolution whose rotations are known. Nothing here is public."""

from ._recipe import KnownRecipe as KnownRecipe
