"""`uvicorn app.main:app`, set up by the HEATPOOL_ variables of the environment."""

from app.server import create_site

app = create_site()
