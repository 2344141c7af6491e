"""Which links the agent would follow. Nothing here opens a connection."""

import pytest

from tender.errors import BadInput
from tender_agent.fulfilment.links import InputDiffers, Links

LINKS = Links(["https://minio.example:9000"])


@pytest.mark.parametrize(
    "host",
    [
        "s3.amazonaws.com",
        "my.bucket.s3.amazonaws.com",
        "bucket.s3.eu-west-2.amazonaws.com",
        "bucket.s3-us-west-2.amazonaws.com:443",
        "s3-fips.dualstack.us-gov-west-1.amazonaws.com",
        "bucket.s3.cn-north-1.amazonaws.com.cn",
        "minio.example:9000",
    ],
)
def test_s3_and_listed_endpoints_are_allowed(host):
    assert LINKS.allowed_origin(f"https://{host}/key?a=b")[1] == host.partition(":")[0]


@pytest.mark.parametrize(
    "url",
    [
        "http://bucket.s3.amazonaws.com/key",
        "https://bucket.s3.amazonaws.com:8443/key",
        "https://s3.amazonaws.com.other.example/key",
        "https://s3.amazonaws.com@other.example/key",
        "https://other.example\\.s3.amazonaws.com/key",
        "https://other.example/s3.amazonaws.com",
        "https://s3-balancer.us-east-1.elb.amazonaws.com/key",
        "https://nots3.amazonaws.com/key",
        "https://bucket.s3.amazonaws.com/key\r\nHost: other.example",
        "https://minio.example/key",
        "http://minio.example:9000/key",
        "https://[broken/key",
        "file:///table.parquet",
        "",
    ],
)
def test_everything_else_is_refused(url):
    with pytest.raises(InputDiffers):
        LINKS.allowed_origin(url)


def test_a_misspelt_endpoint_is_named_at_start():
    with pytest.raises(BadInput, match="LINK_ENDPOINTS"):
        Links(["minio.example:9000"])
