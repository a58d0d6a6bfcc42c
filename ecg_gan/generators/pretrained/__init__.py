"""A 12-lead generator that was trained on PTB-XL, ships with the package, and adapts to a small cohort.

Sampling a beat (`base`):
    A flow draws a latent vector, given the `conditions`: diagnoses, age, sex and the recorder's filters.
    `beat_codec` decodes it to eight leads at 100 Hz and adds Gaussian noise. `upsampler` and `resampling` give
    other rates, and `recorder` applies a cohort's frequency response.

Adapting to a cohort (`adapting`):
    No network is trained. `cohort` reads the patients' mean features, through the Gaussian mechanism of `budget` if
    differential privacy is asked for. `shrinkage` removes what sampling error explains. Then `moments` and `recorder`
    solve for the flow's inputs and the filter gains with which synthetic beats have the same means.

`strips` composes whole ECGs from these beats, `tables` says which tables can be served, and `method` joins it all to
the interface of a recipe. The top-level folder `pretraining` builds the weights.

This module stays free of torch, so that the diagnoses can be listed at once.
"""
