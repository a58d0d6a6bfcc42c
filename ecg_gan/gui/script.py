"""What `ecg-gan app` hands to Streamlit."""

from ecg_gan.gui.main import main

main()
