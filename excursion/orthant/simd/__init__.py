"""SIMD arithmetic for the compiled samplers, with one lane for each path.

In reading order:

- `vectors`: the vector types and their operators, for Numba
- `lanes`: Φ, Φ⁻¹ and a tile of a matrix product on those vectors, in float32
- `tables`: Φ and Φ⁻¹ in float64
- `streams`: scrambled Sobol' points and counter-based random numbers
"""
