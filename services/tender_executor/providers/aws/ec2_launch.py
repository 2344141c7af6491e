"""The request that launches an instance, for a step and for the preflight's dry run."""

from __future__ import annotations

from typing import Any

from tender_executor.providers.aws.account import Account
from tender_executor.providers.aws.settings import Ec2Settings

ROOT_DEVICE = "/dev/xvda"
_LATEST_IMAGE = "/aws/service/ami-amazon-linux-latest/al2023-ami-kernel-default-"


def image_for(account: Account, options: Ec2Settings, architecture: str) -> str:
    """The operator's AMI, or the latest Amazon Linux."""
    for given_for, image in options.images.items():
        if given_for == architecture:
            return image
    reply = account.client("ssm").get_parameter(Name=_LATEST_IMAGE + architecture)
    return str(reply["Parameter"]["Value"])


def launch_request(
    options: Ec2Settings,
    *,
    image: str,
    machine: str,
    subnet: str,
    disk_gib: int,
    tags: list[dict[str, str]],
) -> dict[str, Any]:
    """One instance with no role and no key, whose disk and address go when it shuts down."""
    disk = {"VolumeSize": disk_gib, "VolumeType": "gp3", "Encrypted": True}
    interface = {"DeviceIndex": 0, "SubnetId": subnet, "Groups": [options.security_group]}
    return {
        "ImageId": image,
        "InstanceType": machine,
        "MinCount": 1,
        "MaxCount": 1,
        "InstanceInitiatedShutdownBehavior": "terminate",
        "MetadataOptions": {"HttpTokens": "required", "HttpPutResponseHopLimit": 1},
        "BlockDeviceMappings": [
            {"DeviceName": ROOT_DEVICE, "Ebs": disk | {"DeleteOnTermination": True}}
        ],
        "NetworkInterfaces": [
            interface
            | {"AssociatePublicIpAddress": options.public_address, "DeleteOnTermination": True}
        ],
        "TagSpecifications": [
            {"ResourceType": kind, "Tags": tags} for kind in ("instance", "volume")
        ],
    }
