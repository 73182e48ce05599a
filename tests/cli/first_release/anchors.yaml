%YAML 1.2
---
x-usual: &usual
  strategy: {type: Consistent-Hash, compatible_with: nginx}
  backends: &all [&first {address: 'a:1', weight: "2"}, {<<: *first, address: b:1}]
listeners: [!!str ":80"]
pools:
  one: *usual
  two: {<<: [*usual], backends: *all}  # a comment
routes:
  - ? pool
    : two
    response_headers:
      set:
        A: >-
          folded
          text
        B: "\x41\u00e9"
...
