package main

import (
	"fmt"
	"os"
)

// watchSteal returns a function that gives the steal time since this call, in
// percent: how long a virtual machine's cores have waited for their host.
func watchSteal() func() float64 {
	stolenBefore, totalBefore := cpuTicks()
	return func() float64 {
		stolen, total := cpuTicks()
		return 100 * (stolen - stolenBefore) / (total - totalBefore)
	}
}

func cpuTicks() (stolen, total float64) {
	var user, nice, system, idle, waiting, irq, softIRQ float64
	stat := string(must(os.ReadFile("/proc/stat")))
	must(fmt.Sscanf(stat, "cpu %f %f %f %f %f %f %f %f",
		&user, &nice, &system, &idle, &waiting, &irq, &softIRQ, &stolen))
	return stolen, user + nice + system + idle + waiting + irq + softIRQ + stolen
}
