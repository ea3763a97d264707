"""`report.html`: one offline page that says what a run found and how far to trust it."""

from .page import write_report

__all__ = ["write_report"]
