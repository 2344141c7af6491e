"""Machines rented from AWS: EC2, RDS and EMR. boto3 is imported only once they are configured."""
