"""How the tuned recipe describes a beat to the GAN, and turns such a description back into a beat.

docs/tuned.md explains the parts: `frame`, `warp`, `texture`, and `codes`, which joins them.
"""
