"""The web page: `streamlit run app.py`, or `ecg-gan app`."""

from ecg_gan.gui.main import main

main()
