# Something that is wrong now, or worth knowing.

string key                  # stable, for programs
uint8 health                # NavigatorStatus.HEALTH_*
string text                 # the cause and the remedy, for people
