"""The one account that is no member's."""

MARKET_ACCOUNT = "@market"
"""It pays for random checks, and takes forfeits. No member's name can start so."""
