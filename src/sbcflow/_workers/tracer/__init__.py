"""Put on a worker's PYTHONPATH, so that it and every Python that it starts run `sitecustomize`."""
