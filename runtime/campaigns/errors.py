"""Kept apart, so that the command line can name it without loading a campaign."""


class CampaignError(Exception):
    """A worker or the cluster was lost. The finished cases are kept."""

    def __str__(self) -> str:
        return f"{self.args[0]}. The finished cases are kept: give the same command to resume."
