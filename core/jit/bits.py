"""Sets as bits in words of 64, and hashes, for kernels."""

from numba.cpython.unsafe.numbers import trailing_zeros

from fleetform.jit import inline


@inline
def lowest_member(word: int, bits: int) -> int:
    """Return the first member among these bits of a set's word. `bits &= bits - 1` then takes that member out."""
    return int(64 * word + trailing_zeros(bits))


@inline
def hashed(number: int) -> int:
    mixed = (number + 2) * 0x2545F4914F6CDD1D
    return (mixed ^ (mixed >> 29)) * 0x5851F42D4C957F2D
