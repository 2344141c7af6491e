"""The gateway's three gRPC services."""
