"""The ways in which a loop over devices is compiled. Division by zero gives inf or NaN, as in NumPy.

Numba counts references to an array each time that it is sliced, taken from a tuple or passed on, which can
cost more than a loop's arithmetic. A function that creates no array needs no counting, and `_nrt=False` turns
it off. Creating an array in such a function is an error at compile time.
"""

from numba import njit

# Each states all its options, since Numba would otherwise take them from the first caller.
_OPTIONS = {"cache": True, "error_model": "numpy", "fastmath": False}

allocating_kernel = njit(**_OPTIONS, _nrt=True, forceinline=False)
kernel = njit(**_OPTIONS, _nrt=False, forceinline=False)
inlined = njit(**_OPTIONS, _nrt=False, forceinline=True)  # a part of a kernel
