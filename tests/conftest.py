import gc

# Fake backends and cached circuits are many objects, which each full collection would visit.
gc.set_threshold(100_000, 50, 100)
