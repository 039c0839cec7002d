"""The public home of the report's classes."""

from cgp.audit.report import Compressed, Conflict, Constant, OutputFit, Report, Scale, Status

__all__ = ["Compressed", "Conflict", "Constant", "OutputFit", "Report", "Scale", "Status"]
