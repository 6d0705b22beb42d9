"""Inversion of Laplace transforms, and their convolution with held inputs."""
