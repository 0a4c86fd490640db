"""Where actors run: the embedded Ray, clusters and operator regions."""
