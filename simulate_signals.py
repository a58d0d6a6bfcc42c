"""The same as `ecg-gan simulate`. Run with --help for the options."""

from ecg_gan.cli import run

if __name__ == "__main__":
    run("simulate")
