//go:build !linux

package spool

func hasWriter(string) bool { return false }
