"""Where the providers on AWS are registered."""

from __future__ import annotations

from tender_executor.providers.aws.account import Account
from tender_executor.providers.aws.catalogue import Catalogue
from tender_executor.providers.aws.ec2 import Ec2Provider
from tender_executor.providers.aws.emr import EmrProvider
from tender_executor.providers.aws.rds import RdsProvider
from tender_executor.providers.aws.settings import AwsSettings
from tender_executor.providers.interface import Provider, Site

_PROVIDERS = (Ec2Provider, RdsProvider, EmrProvider)


def aws_providers(settings: AwsSettings, site: Site) -> list[Provider]:
    """One for each service that has its section in the settings. It makes no call to AWS."""
    account, catalogue = Account(settings), Catalogue.read(settings.catalogue)
    return [each(account, catalogue, site) for each in _PROVIDERS if each.name in settings.services]
