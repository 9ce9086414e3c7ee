"""heatpool: an open virtual power plant for heat pumps and water heaters.

The public Python API is `app.main.app`, the ASGI application, and `app.cli.main.main`, the command. Every
other name is internal and may change. Programs build on the routes, the commands and the report files.
"""
