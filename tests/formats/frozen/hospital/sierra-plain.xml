<?xml version="1.0"?>
<restingecgdata xmlns="http://www3.medical.philips.com">
 <documentinfo><documenttype>PhilipsECG</documenttype><documentversion>1.03</documentversion></documentinfo>
 <dataacquisition date="2021-03-04" time="05:06:07">
  <signalcharacteristics>
   <samplingrate>500</samplingrate>
   <signalresolution>5</signalresolution>
   <acquisitiontype>STD-12</acquisitiontype>
   <signaloffset>0</signaloffset>
   <numberchannelsallocated>12</numberchannelsallocated>
  </signalcharacteristics>
 </dataacquisition>
 <patient><patientid>MADE-UP</patientid></patient>
 <waveforms>
  <parsedwaveforms durationperchannel="140" dataencoding="Plain">7 8 9 8 7 10 9 10 7 9 9 9 10 9 10 9 8 7 9 8 7 7 8 10 8 6 8 9 9 9 7 8 6
8 8 8 8 8 7 8 9 8 9 7 9 8 9 8 9 7 7 9 8 8 9 10 11 8 6 8 8 8 9 8 7 8 8
8 7 7 6 7 7 6 7 9 6 6 6 6 7 6 8 6 7 6 7 8 7 6 6 7 7 6 7 8 7 7 7 6 6 7
6 6 8 8 6 5 5 7 7 8 8 9 8 9 7 8 4 8 7 6 9 9 7 6 7 9 7 7 8 7 6 7 7 9 8
8 10 7 -1 -1 -1 -2 0 -1 -3 -4 -1 -2 -2 -3 -2 -3 -3 -3 0 1 -2 -2 -1 0
-1 -3 -1 2 -1 -2 -2 -3 0 -1 0 -2 0 0 -2 -2 -2 -1 -2 0 -1 2 0 1 -2 0 -5
1 0 -2 1 1 -2 -4 -4 1 2 -1 0 -1 -3 -1 0 2 0 0 3 0 -6 -8 -7 -7 -7 -10
-8 -8 -6 -7 -8 -8 -9 -8 -8 -8 -7 -8 -8 -7 -6 -7 -8 -7 -8 -7 -8 -8 -8
-8 -5 -8 -6 -7 -8 -8 -7 -5 -6 -8 -8 -8 -8 -8 -7 -8 -8 -8 -6 -8 -7 -7
-8 -8 -8 -8 -9 -8 -5 -8 -8 -8 -8 -8 -7 -7 -8 -8 -8 -7 4 4 7 5 4 6 6 7
4 7 6 6 6 6 6 6 5 3 6 5 4 4 4 8 4 2 4 6 6 6 5 4 3 5 4 4 5 7 4 4 6 4 5
2 6 4 6 4 7 3 4 7 4 4 6 7 8 4 3 4 4 4 6 4 4 5 4 4 2 4 2 3 3 2 4 4 2 1
2 3 2 2 3 2 2 2 4 4 2 2 2 4 3 2 3 5 3 2 2 2 3 3 3 2 4 4 2 2 2 3 2 4 4
6 5 5 2 4 0 4 4 3 5 5 2 1 2 5 5 3 4 3 2 3 4 6 4 4 6 4 -11 -8 -8 -11
-10 -11 -11 -9 -10 -9 -9 -11 -9 -10 -9 -10 -10 -11 -9 -11 -8 -10 -9
-11 -11 -10 -11 -10 -10 -11 -8 -11 -7 -10 -10 -12 -9 -10 -10 -11 -8
-10 -10 -10 -10 -9 -10 -11 -10 -9 -9 -10 -9 -10 -11 -10 -11 -11 -9 -11
-10 -10 -9 -10 -9 -9 -9 -10 -11 -9 -7 -6 -7 -6 -6 -7 -6 -7 -6 -6 -5 -5
-6 -6 -6 -4 -8 -5 -6 -5 -5 -6 -7 -4 -6 -5 -6 -5 -7 -7 -5 -5 -5 -6 -4
-6 -5 -6 -7 -7 -7 -6 -6 -6 -8 -7 -9 -6 -5 -6 -6 -7 -6 -6 -6 -6 -7 -8
-6 -8 -6 -6 -7 -8 -7 -6 -8 -6 -6 -6 -3 -2 -2 -2 -2 -2 -2 -3 -1 -1 0 -1
-1 -4 -2 -2 -3 1 0 -1 0 -2 -1 -1 -1 -1 -3 -1 -3 0 -2 -2 -3 0 -2 -2 -1
-3 1 -2 -1 -1 0 -2 -1 0 -2 -1 -2 -1 -1 0 -2 0 1 -2 -2 -2 -2 -2 0 -1 -1
0 0 -1 -1 -2 -2 0 -6 -9 -8 -7 -8 -7 -6 -7 -8 -9 -8 -8 -9 -9 -8 -9 -7
-9 -7 -8 -7 -8 -6 -8 -8 -7 -8 -7 -6 -6 -8 -8 -9 -6 -8 -6 -6 -8 -8 -7
-8 -5 -8 -7 -9 -8 -9 -7 -7 -8 -8 -8 -7 -7 -7 -7 -8 -8 -6 -7 -7 -7 -6
-7 -7 -6 -7 -6 -9 -6 5 5 6 4 5 7 3 4 4 4 5 5 4 7 5 7 2 4 4 4 5 7 5 5 5
5 4 5 4 5 5 5 6 6 5 6 4 7 6 6 4 4 6 6 5 5 6 7 5 6 6 6 5 5 4 5 4 7 5 5
7 7 6 6 7 6 8 8 6 6 -7 -6 -4 -8 -6 -5 -7 -7 -5 -6 -6 -6 -6 -8 -5 -6 -6
-4 -4 -6 -7 -7 -6 -6 -6 -6 -6 -6 -7 -5 -5 -6 -6 -5 -6 -6 -5 -6 -5 -4
-6 -6 -6 -4 -6 -5 -6 -6 -5 -6 -4 -5 -5 -7 -5 -6 -4 -4 -6 -5 -5 -7 -4
-4 -5 -5 -4 -5 -5 -3</parsedwaveforms>
  <repbeats dataencoding="Base64"><repbeat leadname="I"><waveform duration="200">BwAIAAkACAAHAAoACQAKAAcACQAJAAkACgAJAAoACQAIAAcACQAIAAcABwAIAAoACAAGAAgACQAJ
AAkABwAIAAYACAAIAAgACAAIAAcACAAJAAgACQAHAAkACAAJAAgACQAHAAcACQAIAAgACQAKAAsA
CAAGAAgACAAIAAkACAAHAAgACAAIAAcABwA=</waveform></repbeat><repbeat leadname="II"><waveform duration="200">BgAHAAcABgAHAAkABgAGAAYABgAHAAYACAAGAAcABgAHAAgABwAGAAYABwAHAAYABwAIAAcABwAH
AAYABgAHAAYABgAIAAgABgAFAAUABwAHAAgACAAJAAgACQAHAAgABAAIAAcABgAJAAkABwAGAAcA
CQAHAAcACAAHAAYABwAHAAkACAAIAAoABwA=</waveform></repbeat></repbeats>
 </waveforms>
</restingecgdata>
