"""An encoder of ECGs that was trained on PTB-XL, and ships with the package.

`network` predicts what a reader would note of a beat, and the principal components of that are the beat's embedding.
`features` embeds ECGs, and adds the rhythm of strips. `tables` says which rows it can read. The top-level folder
`pretraining` builds the weights.
"""
