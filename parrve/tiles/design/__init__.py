"""Making tile sets: by quilting an image, or from a generated material.

Constants marked "effort" buy fidelity with time, and "tuned" ones weigh one measure against another. Both were
set by trial, for the targets of tools/validation/faithfulness.py in a few seconds. Run it after a change.
"""
