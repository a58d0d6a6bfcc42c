from ecg_gan.training.pretraining import run_from_checkout

if __name__ == "__main__":
    run_from_checkout("pretraining.delineator")
