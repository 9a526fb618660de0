* bilevel-milp follower negated
* bilevel-milp follower constant -2.0
* bilevel-milp follower cost x 7.0
NAME plant
OBJSENSE
    MAX
ROWS
 N  profit
 L  budget
 L  buyer.supply
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    x         profit    -2.0
    x         budget    1.0
    x         buyer.supply  -2.0
    MARKER    'MARKER'                 'INTEND'
    buyer.y   profit    3.0
    buyer.y   buyer.supply  1.0
    buyer.w   profit    1.0
RHS
    RHS       profit    -2.0
    RHS       budget    2.5
    RHS       buyer.supply  1.0
RANGES
    RNG       buyer.supply  9.0
BOUNDS
 UP BND       x         3.0
 UP BND       buyer.y   4.0
 UP BND       buyer.w   1.0
ENDATA
