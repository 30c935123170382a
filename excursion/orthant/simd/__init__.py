"""Vector plumbing: SIMD lanes for Numba, Φ and Φ⁻¹ on them, and addressed random numbers."""
