"""Verdicts, figures and pages, made from plain records."""
