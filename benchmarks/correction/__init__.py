"""How well and how fast the reflectivity profile is corrected for, beside `correct_vpr` of pyart-mch."""
