"""The forms of a VAR, one a file: how its equations depend on each other within a date."""

from .base import Form, Integration
from .conjugate import Conjugate
from .correlation import Correlation
from .factor import Factor
from .gibbs_form import GibbsForm
from .reduced import Reduced
from .structural import Structural

__all__ = ["FORMS", "Conjugate", "Form", "GibbsForm", "Integration", "Structural"]

FORMS: dict[str, Form] = {
    form.name: form for form in (Structural(), Reduced(), Correlation(), Factor(), Conjugate())
}
