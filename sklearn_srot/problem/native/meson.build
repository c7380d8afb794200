problem_headers = [include_directories('.'), geometry_headers]
problem_library = static_library(
  'problem',
  ['certificate.c', 'light_points.c', 'marginal.c', 'plan.c'],
  include_directories: problem_headers,
  gnu_symbol_visibility: 'hidden',
)
