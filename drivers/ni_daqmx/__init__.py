"""NI-DAQmx devices: analog outputs, analog inputs and digital inputs."""

import os

# gRPC reads this as it loads; otherwise it logs to stderr what the driver reports anyway.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
