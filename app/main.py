"""`uvicorn app.main:app`, set up by the HEATPOOL_ variables of the environment."""

from app.api.application import create_app

app = create_app()
