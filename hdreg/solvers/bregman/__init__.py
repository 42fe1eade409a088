"""The Linearized Bregman iteration and the models that it fits."""
