"""Runs steps on a remote machine: a joined host, or an EC2 instance.

An instance gets only this package and the engines, so no module here but `host` imports gRPC.
"""
