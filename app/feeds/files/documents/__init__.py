"""Prices and weather in JSON and XML, plain or packed, as the services deliver them."""

from app.feeds.files.documents.errors import NoDataError
from app.feeds.files.documents.reader import read_document

__all__ = ["NoDataError", "read_document"]
