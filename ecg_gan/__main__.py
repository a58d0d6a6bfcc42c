from ecg_gan.cli import main

if __name__ == "__main__":
    main()
