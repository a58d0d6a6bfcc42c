"""Groups of patients whose ECGs are alike. `clusters` finds them, and `report` describes them."""
