"""The one place that states the version. The build backend and the C# projects read it here."""

__version__ = "0.1.0"
