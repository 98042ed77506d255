<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
"https://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<!-- What is released here stays: members are only added. -->
<node>
 <interface name="org.zygote.ActivityManager1">
  <property name="Version" type="s" access="read">
   <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
  </property>
  <property name="ConfigDirectories" type="as" access="read">
   <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="const"/>
  </property>
  <property name="Problems" type="as" access="read">
   <annotation name="org.freedesktop.DBus.Property.EmitsChangedSignal" value="false"/>
  </property>
  <method name="Spawn">
   <arg type="as" name="argv" direction="in"/>
   <arg type="a{sv}" name="options" direction="in"/>
   <arg type="a{sv}" name="result" direction="out"/>
  </method>
  <method name="ListZygotes">
   <arg type="aa{sv}" name="zygotes" direction="out"/>
  </method>
  <method name="StopZygotes">
   <arg type="s" name="definition" direction="in"/>
  </method>
  <method name="RestartZygotes">
   <arg type="s" name="definition" direction="in"/>
  </method>
  <method name="Reload">
  </method>
  <method name="ListProcesses">
   <arg type="aa{sv}" name="processes" direction="out"/>
  </method>
  <signal name="ProcessStarted">
   <arg type="a{sv}" name="process"/>
  </signal>
  <signal name="ProcessChanged">
   <arg type="a{sv}" name="process"/>
  </signal>
  <signal name="ProcessExited">
   <arg type="a{sv}" name="process"/>
  </signal>
  <method name="StartActivity">
   <arg type="s" name="component" direction="in"/>
   <arg type="a{sv}" name="intent" direction="in"/>
   <arg type="a{sv}" name="result" direction="out"/>
  </method>
  <method name="FinishActivity">
   <arg type="t" name="activity" direction="in"/>
  </method>
  <method name="Back">
   <arg type="a{sv}" name="result" direction="out"/>
  </method>
  <method name="Home">
   <arg type="a{sv}" name="result" direction="out"/>
  </method>
  <method name="MoveTaskToFront">
   <arg type="t" name="task" direction="in"/>
   <arg type="a{sv}" name="result" direction="out"/>
  </method>
  <method name="SetVisibleActivities">
   <arg type="at" name="activities" direction="in"/>
  </method>
  <method name="GetAppProcessByPID">
   <arg type="u" name="pid" direction="in"/>
   <arg type="a{sv}" name="process" direction="out"/>
  </method>
  <method name="StartService">
   <arg type="s" name="component" direction="in"/>
   <arg type="a{sv}" name="intent" direction="in"/>
   <arg type="a{sv}" name="result" direction="out"/>
  </method>
  <method name="StopService">
   <arg type="s" name="component" direction="in"/>
   <arg type="a{sv}" name="intent" direction="in"/>
   <arg type="a{sv}" name="result" direction="out"/>
  </method>
  <method name="BindService">
   <arg type="s" name="component" direction="in"/>
   <arg type="a{sv}" name="intent" direction="in"/>
   <arg type="h" name="socket" direction="out"/>
  </method>
  <method name="OpenProvider">
   <arg type="s" name="component" direction="in"/>
   <arg type="a{sv}" name="intent" direction="in"/>
   <arg type="h" name="socket" direction="out"/>
  </method>
  <method name="SendBroadcast">
   <arg type="s" name="action" direction="in"/>
   <arg type="a{sv}" name="intent" direction="in"/>
   <arg type="a{sv}" name="result" direction="out"/>
  </method>
  <method name="ForceStop">
   <arg type="s" name="app" direction="in"/>
  </method>
  <method name="Backup">
   <arg type="s" name="app" direction="in"/>
   <arg type="h" name="output" direction="in"/>
   <arg type="a{sv}" name="result" direction="out"/>
  </method>
  <method name="Restore">
   <arg type="s" name="app" direction="in"/>
   <arg type="h" name="input" direction="in"/>
   <arg type="a{sv}" name="result" direction="out"/>
  </method>
  <method name="TrimMemory">
  </method>
  <method name="ListApps">
   <arg type="aa{sv}" name="apps" direction="out"/>
  </method>
  <method name="ListAppProcesses">
   <arg type="aa{sv}" name="processes" direction="out"/>
  </method>
  <method name="ListTasks">
   <arg type="aa{sv}" name="tasks" direction="out"/>
  </method>
  <method name="ListServices">
   <arg type="aa{sv}" name="services" direction="out"/>
  </method>
  <method name="GetExitHistory">
   <arg type="s" name="app" direction="in"/>
   <arg type="aa{sv}" name="exits" direction="out"/>
  </method>
  <method name="GetOwnExitHistory">
   <arg type="aa{sv}" name="exits" direction="out"/>
  </method>
  <signal name="ActivityChanged">
   <arg type="s" name="component"/>
   <arg type="s" name="state"/>
   <arg type="t" name="activity"/>
   <arg type="t" name="task"/>
   <arg type="u" name="pid"/>
  </signal>
  <signal name="AppProcessChanged">
   <arg type="s" name="name"/>
   <arg type="s" name="state"/>
   <arg type="s" name="rank"/>
   <arg type="b" name="frozen"/>
   <arg type="u" name="pid"/>
  </signal>
  <signal name="AppProcessExited">
   <arg type="s" name="name"/>
   <arg type="s" name="reason"/>
   <arg type="u" name="pid"/>
  </signal>
 </interface>
</node>
