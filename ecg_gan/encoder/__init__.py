"""An encoder of ECGs that was trained on PTB-XL, and ships with the package.

`network` predicts what a reader would note of a beat, and the principal components of that are the beat's embedding.
`features` embeds the rows of a table, and adds the rhythm of strips. The top-level folder `pretraining` builds the
weights.
"""
