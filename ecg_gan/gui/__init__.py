"""The Streamlit pages. They hold widgets only, and call the same workflows as the commands."""
