# Reed-Frost outbreaks in households of four, each begun by one case. Prints how many households
# ended with 1, 2, 3 and 4 cases. awk stands in for any program: R, Julia, or a compiled simulator.
BEGIN {
    srand(seed)
    for (house = 0; house < households; house++) {
        susceptible = 3
        for (infectious = 1; infectious > 0; infectious = cases) {
            cases = 0
            for (person = 0; person < susceptible; person++)
                cases += rand() > (1 - risk) ^ infectious
            susceptible -= cases
        }
        sizes[4 - susceptible]++
    }
    print sizes[1] + 0, sizes[2] + 0, sizes[3] + 0, sizes[4] + 0
}
