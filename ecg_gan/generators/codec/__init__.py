"""A codec between beats and the short vectors, or codes, that the tuned and flow recipes learn. It has no network.

`frame` removes the exact constraints, `warp` aligns the beats in time, and `texture` models hum and noise. `codes`
joins them with a principal component analysis. docs/tuned.md gives the reasons for each part.
"""
