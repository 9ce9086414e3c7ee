"""The CIM documents of the Nordic mFRR energy activation market."""
