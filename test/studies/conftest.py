import sys

from support.files import ROOT

# The studies are not installed with the package.
sys.path.append(str(ROOT))
