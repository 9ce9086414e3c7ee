"""The controller of Martínez Gómez 2015, which sends one signal to every water heater."""
