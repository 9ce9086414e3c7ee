"""`_nrt` is a private option of Numba's. These tests notice if a new version ignores or changes it."""

import numpy as np
import pytest
from numba.core.errors import NumbaError

from app.core.kernels import allocating_kernel, inlined, kernel


def fill_rows(table, value):
    for i in range(len(table)):
        fill(table[i], value)


@inlined
def fill(row, value):
    row[:] = value


def zeros(count):
    return np.zeros(count)


def uncached(compiler, function):
    """A function without a cache entry is compiled now, by the Numba that is installed."""
    compiled = compiler(function)
    return type(compiled)(function, targetoptions=dict(compiled.targetoptions))


@pytest.mark.parametrize(("compiler", "counts"), [(kernel, False), (allocating_kernel, True)])
def test_only_an_allocating_kernel_counts_references(compiler, counts):
    compiled, table = uncached(compiler, fill_rows), np.zeros((2, 3))

    compiled(table, 4.0)

    assert (table == 4.0).all()
    assert compiled.overloads[compiled.signatures[0]].target_context.enable_nrt == counts


def test_creating_an_array_without_counting_references_fails_to_compile():
    assert uncached(allocating_kernel, zeros)(2).tolist() == [0.0, 0.0]
    with pytest.raises(NumbaError):
        uncached(kernel, zeros)(2)


def test_a_kernel_divides_by_zero_as_numpy_does():
    assert uncached(kernel, lambda kwh, hours: kwh / hours)(1.0, 0.0) == np.inf
