"""What the encoder, the generators and the classifiers share: layers, resampling, and files of tensors."""
