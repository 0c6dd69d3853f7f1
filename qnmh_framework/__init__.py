from . import distributions, estimators, models
from .models import StateSpaceModel
from .models.parameters import parameter
from .errors import *
