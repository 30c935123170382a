"""How a run relates to the latent function, where that is more than constant Gaussian noise.

In reading order:

- `noise`: heteroscedastic noise, learnt from replicates (stochastic kriging)
- `expectation_propagation`: conditioning on signs, which the next two share
- `binary`: an output of two values (probit classification)
- `censored`: an output on a floor or a cap (the Tobit model)
"""
